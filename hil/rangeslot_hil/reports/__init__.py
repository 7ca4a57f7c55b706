"""A test's results for people and for their tools: the terminal, JUnit XML, CSV and HTML."""
