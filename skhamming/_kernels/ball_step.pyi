from skhamming._kernels.members import Members

class BallStep:
    def __init__(self, members: Members) -> None: ...
