"""The names of the files in a run folder. Nothing heavy is imported here, so that listing runs is quick."""

FORMAT = 1
RUN_FILE = "run.json"
JOURNAL = "journal.jsonl"
TRANSCRIPT = "transcript.jsonl"
RESULTS = "results.json"
OUTCOME = "outcome.json"
"""The verdict counts and the yield from results.json, which is too large to read for a list of runs."""
LOCK = ".run.lock"
HOLDER = ".run.holder"
"""It is there while a labctl holds the lock, and stays if that labctl is killed."""
