"""Cohorts with a known truth.

``cohort.simulate_cohort(folder, design.CohortDesign(...))`` writes one as a BIDS dataset; these
names are not part of the stable interface. The conductor is a sphere and the dipoles lie off the
analysis's sources, so that no error is common to both. Each ingredient has random numbers of its
own, so switching one off leaves an exact twin of the rest. The spreads of hearts and blinks, the
size of faults, and the share of the sensors' errors that a site's files miss are choices, not
measurements.
"""
