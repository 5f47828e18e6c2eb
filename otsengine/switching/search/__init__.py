"""Chooses topologies. It knows neither what an action does nor how a topology is priced."""
