"""Goals, the discrete equations, their Jacobian, Newton's method and the adjoint."""
