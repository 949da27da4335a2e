package release

import (
	"strings"
	"testing"
)

func TestWithoutHistoryTheErrorSaysWhatIsNeeded(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("GIT_DIR", dir)
	err := Latest().Build(dir)
	if err == nil || !strings.Contains(err.Error(), "needs git and a clone") {
		t.Errorf("got %v, want to hear that a clone is needed", err)
	}
}
