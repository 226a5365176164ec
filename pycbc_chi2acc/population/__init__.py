"""The signals of a study: how they are drawn, and the volume that each stands for."""
