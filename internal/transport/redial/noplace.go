package redial

// NoPlace is the user data with which a gateway refuses a terminal while it has no
// place in its domain.
const NoPlace = "mapgw no place\x00"
