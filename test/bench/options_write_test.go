package main

import (
	"io"
	"testing"
)

// The run inside the lab, which writes the page, is always told which build to measure.
func TestAPlainRunWritesThePageWhateverTheBuild(t *testing.T) {
	t.Setenv("MAPGW_BINARY", "mapgw")
	if o, err := parseOptions(nil, io.Discard); err != nil || !o.write {
		t.Errorf("write: %t, %v", o.write, err)
	}
}
