// Package rfb reads and writes the Remote Framebuffer protocol of VNC (RFC 6143), versions 3.3
// to 3.8, as a client and as a server. It opens no sockets and sets no deadlines.
//
// Pictures enter and leave as *image.RGBA, whatever pixel format is on the wire.
package rfb
