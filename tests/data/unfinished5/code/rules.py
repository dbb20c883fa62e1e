WIDEST = 4


def newest(observations, window):
    return (observations[:, :window] == 2).argmax(axis=1)
