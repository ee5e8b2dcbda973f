"""What each kind of instrument must do, the bus link, and how drivers are found."""
