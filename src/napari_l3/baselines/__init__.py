"""The methods that L3 is compared with."""
