"""Each instrument's wire protocol, parsed strictly."""
