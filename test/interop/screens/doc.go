// Package screens tests share and view with Debian's VNC servers, VNC viewers, Chromium and xrdp,
// inside the lab's namespaces. Its tests have the build tag interop, and `make interop` runs them.
package screens
