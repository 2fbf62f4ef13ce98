"""Each step as one function from files to files, shared by the commands and Nipype."""
