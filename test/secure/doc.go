// Package secure holds the tests of keys and limits that run real gateways in the lab.
package secure
