"""What a fit minimises: free numbers, the model that they spell, and its likelihood."""
