"""The private names of scikit-learn that the library uses. If one moves, mend it here."""

from sklearn.utils._param_validation import Interval, StrOptions, validate_params
from sklearn.utils.validation import _check_feature_names_in as check_feature_names_in

__all__ = ["Interval", "StrOptions", "check_feature_names_in", "validate_params"]
