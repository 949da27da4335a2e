// Package compat holds the working tree to what each release offered: its Go API,
// its commands and their output, its protocols and the files that it leaves.
//
// The tests learn what a release offered from its own source and program, which
// package release builds from git history. They have the build tag compat, so that
// the other tests need no history. Run them with `make compat`.
package compat
