package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

func (e *exam) checkKeys() {
	s := e.cfg.Security
	e.findings = append(e.findings, Unreadable(e.File, e.cfg)...)
	if s.Insecure && !e.confined() {
		e.add("key", netcfg.Warning, "anyone on the LAN can read and forge the gateways' traffic", "security.insecure is set in place of key_file", makeKey("/etc/mapgw/key"))
	}
	if s.KeyFile != "" && e.checkSecret(s.KeyFile, makeKey(s.KeyFile)) {
		switch _, err := mapnet.ReadKeys(s.KeyFile); {
		case errors.Is(err, fs.ErrPermission):
			e.add("key", netcfg.Warning, "the contents of "+s.KeyFile+" were not checked", "this user may not read it", e.asRoot())
		case err != nil:
			e.add("key", netcfg.Fault, s.KeyFile+" holds no usable key", err.Error(), makeKey(s.KeyFile))
		default:
			e.ok("key", s.KeyFile+" is valid and private")
		}
	}
	if s.TLSKey != "" && e.checkSecret(s.TLSKey, "ls -l "+quote(s.TLSKey)) {
		e.ok("key", s.TLSKey+" is private")
	}
}

func makeKey(path string) string {
	return fmt.Sprintf("mapgw keygen | install -m 640 -g %s /dev/stdin %s  # or copy the other gateways' key", serviceUser, quote(path))
}

func (e *exam) asRoot() string {
	if e.File == "" {
		return "sudo mapgw doctor"
	}
	return "sudo mapgw doctor --config " + e.file()
}

// checkSecret reports whether a file is there. It also checks that other users
// cannot read it.
func (e *exam) checkSecret(path, create string) bool {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrPermission):
		e.add("key", netcfg.Warning, path+" was not checked", "this user may not look into its directory", e.asRoot())
	case err != nil:
		e.add("key", netcfg.Fault, path+" cannot be opened", err.Error(), create)
	case info.Mode().Perm()&0o027 != 0:
		e.add("key", netcfg.Fault, path+" is open to other users", fmt.Sprintf("its mode is %04o", info.Mode().Perm()), "chmod g-w,o= "+quote(path))
	default:
		return true
	}
	return false
}
