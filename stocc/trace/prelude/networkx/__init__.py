"""networkx's graphs and its functions of them."""
