"""What compiled code is built from. All of Esfera's unsafe code is in this folder."""
