"""What a forest minimises. The growth, the mix, the search and held-out values all ask it."""
