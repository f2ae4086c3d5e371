// A value that C has read already takes no more memory.
reread([2, "ten letters"]);
