package doctor

import (
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/netcfg"
)

// serviceUser is the user, and the group, of the packaged unit.
const serviceUser = "mapgw"

// An account is a user id and all its group ids.
type account struct {
	uid    string
	groups []string
}

// Unreadable returns a fault for each file of a configuration that the packaged service may
// not read, although root can. It returns none for a configuration that is not the service's.
func Unreadable(file string, cfg *config.Config) []netcfg.Finding {
	u, err := user.Lookup(serviceUser)
	if absolute, _ := filepath.Abs(file); err != nil || absolute != ServiceConfig {
		return nil
	}
	groups, _ := u.GroupIds()
	paths := []string{ServiceConfig, cfg.Security.KeyFile, cfg.Security.TLSCert, cfg.Security.TLSKey}
	for _, d := range cfg.Domains {
		paths = append(paths, d.TLSCA)
	}
	return account{u.Uid, append(groups, u.Gid)}.unreadable(paths)
}

func (a account) unreadable(paths []string) (faults []netcfg.Finding) {
	for _, path := range paths {
		if fix := a.obstacle(path); fix != "" {
			faults = append(faults, netcfg.Finding{
				Check: "key", Severity: netcfg.Fault, Summary: "the service cannot read " + path, Cause: "it runs as the user " + serviceUser, Fix: fix,
			})
		}
	}
	return faults
}

// obstacle returns the command that lets the account past what keeps it from a file, if anything does.
func (a account) obstacle(path string) string {
	const read, search = 0o4, 0o1
	target, err := filepath.EvalSymlinks(path)
	if path == "" || err != nil {
		return ""
	}
	if !a.may(read, target) {
		return fmt.Sprintf("chgrp %s %s && chmod 640 %[2]s", serviceUser, quote(target))
	}
	for folder := filepath.Dir(target); folder != filepath.Dir(folder); folder = filepath.Dir(folder) {
		if !a.may(search, folder) {
			return fmt.Sprintf("chgrp %s %s && chmod g+x %[2]s", serviceUser, quote(folder))
		}
	}
	return ""
}

// may goes by the mode alone. permission is one of the three bits for others.
func (a account) may(permission fs.FileMode, path string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return true // Another check says so.
	}
	switch owner := info.Sys().(*syscall.Stat_t); {
	case strconv.Itoa(int(owner.Uid)) == a.uid:
		permission <<= 6
	case slices.Contains(a.groups, strconv.Itoa(int(owner.Gid))):
		permission <<= 3
	}
	return info.Mode()&permission != 0
}
