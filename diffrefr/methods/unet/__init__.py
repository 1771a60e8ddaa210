"""A U-Net that learns to pick first breaks as a user does (Law, 2021, 7.2.4)."""
