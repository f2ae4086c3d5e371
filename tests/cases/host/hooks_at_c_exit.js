guard();
display(1);
quit();
display(2);
