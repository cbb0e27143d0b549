"""Tables of members and the data of series, from files as people save them."""
