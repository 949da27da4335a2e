// Package relay tests live streams with the real binary, in the lab. The tests with the build tag
// interop need ffmpeg.
package relay
