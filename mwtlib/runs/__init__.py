"""What runs experiments and keeps their results: engines, the cache, notebooks and exports."""
