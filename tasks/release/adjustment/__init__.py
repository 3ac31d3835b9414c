"""What a release makes of the survey's levels, so that they form one comparable series."""
