package doctor

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

func TestWhatKeepsTheServiceFromAFileIsNamed(t *testing.T) {
	folder := t.TempDir()
	key := filepath.Join(folder, "key")
	member := account{uid: "none", groups: []string{strconv.Itoa(os.Getegid())}}
	for _, c := range []struct {
		folder, file os.FileMode
		want         string
	}{
		{0o750, 0o600, "chmod 640 " + key},
		{0o700, 0o640, "chmod g+x " + folder},
	} {
		if err := errors.Join(os.WriteFile(key, nil, 0o600), os.Chmod(key, c.file), os.Chmod(folder, c.folder)); err != nil {
			t.Fatal(err)
		}
		if got := member.unreadable([]string{"", key}); len(got) != 1 || !strings.HasSuffix(got[0].Fix, c.want) {
			t.Errorf("with the modes %v and %v: %+v, want %q", c.folder, c.file, got, c.want)
		}
	}
	if got := (account{uid: strconv.Itoa(os.Geteuid())}).unreadable([]string{key}); got != nil {
		t.Errorf("for its owner: %+v", got)
	}
}
