"""The operator's pages in the browser: `labctl console`, and the read-only `labctl watch`."""
