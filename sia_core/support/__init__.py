"""What every layer needs: constants, array types and checks of arguments."""
