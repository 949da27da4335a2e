// Package admin tests the admin port of real gateways in the lab, and with the build
// tag system, its page in Chromium.
package admin
