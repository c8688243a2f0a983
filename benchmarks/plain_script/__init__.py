"""The participant level of ``standard`` as a lab would script it, with none of megrel's code.

It is the peer of the case ``participant_level``. From the raw recording and its empty room it
writes the same tables: power, spectra and their fits, connectivity and graphs, each with its
floors, for the whole recording and for both halves.

It has less to do in three ways. It is given megrel's head surfaces, source points, regions and
coregistration for free; it draws no page; and it writes no sidecars or figures of quality.
"""
