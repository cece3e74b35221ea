"""The adaptation loop, its stopping criteria and the adaptors that change the mesh."""
