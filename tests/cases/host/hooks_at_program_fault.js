guard();
head(null);
