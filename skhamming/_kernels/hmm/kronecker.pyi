from skhamming._kernels.hmm.tables import Tables

class Kronecker:
    def __init__(self, tables: Tables, transposed: bool = ...) -> None: ...
