"""Signs that an estimate or its error bar is not to be trusted. They warn, and change no result."""
