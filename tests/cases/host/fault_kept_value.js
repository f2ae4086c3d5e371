keep([1, 2, 3]);
kept([4]);
