"""The statistics that every feature gets, and the cohort that group analyses read."""
