// Package screen shows one VNC server's screen to the VNC viewers and browsers of many hosts,
// through a conference.
//
// A [Share] is a client of the server. While it holds the token with its channel's number it is
// the presenter, and sends the screen on that channel as live data, in the format of package
// tiles. A [View] keeps the picture current and serves it with package viewer. Neither ever waits
// for a slow receiver, and both outlive their gateway.
//
// MCS does not say who holds a token, but it passes a plea for one to the holder alone. So a view
// pleads, the holder answers with a claim, and the view draws only that user's tiles.
package screen
