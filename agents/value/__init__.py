"""The value agent: a network for the worth of stored energy, joined to the slot optimiser.

The search knows the true link and utility, through the slot optimiser. The features know neither: they take
amplify-and-forward as a rough model of any link, and training learns what that leaves out. Their rates are in units of
the bandwidth. Values are in `Utility.unit_bps`, which is the bandwidth too, or for an own utility what so much rate is
worth. So an output of the network needs no conversion, whatever the size of the utility's numbers.
"""
