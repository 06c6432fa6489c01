"""The window: a page in the browser, on NiceGUI. It uses nothing of the package but `gpu_narp.__all__`."""
