"""A receiver that looks for a given time, with its threshold set for constant false alarms."""

SIGMAS = 4.753  # which a Gaussian exceeds once in a million


def shots(look_time, window):
    return look_time / window


def llv_threshold(llv_mean_absent_qi, llv_std_absent_qi):
    return llv_mean_absent_qi + SIGMAS * llv_std_absent_qi
