guard();
"done";
