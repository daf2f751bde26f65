from bluest_applications.launch import launch

launch(__file__)
