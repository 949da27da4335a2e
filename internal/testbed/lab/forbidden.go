package lab

import (
	"fmt"
	"strings"
)

// blockers are the settings with which distributions forbid namespaces.
var blockers = []struct{ sysctl, forbids, allows string }{
	{"user.max_user_namespaces", "0", "15000"},
	{"user.max_net_namespaces", "0", "15000"},
	{"kernel.unprivileged_userns_clone", "0", "1"},
	{"kernel.apparmor_restrict_unprivileged_userns", "1", "0"},
}

// forbidden explains a failure to make or use the namespaces.
func forbidden(failure error, readFile func(string) ([]byte, error)) error {
	const failed = "lab: these tests need a network namespace, inside a user namespace unless run as root, and could not have one"
	for _, b := range blockers {
		value, err := readFile(sysctlPath(b.sysctl))
		if err == nil && strings.TrimSpace(string(value)) == b.forbids {
			return fmt.Errorf("%s: %w\n%s is %s; to allow them, run: sudo sysctl -w %s=%s",
				failed, failure, b.sysctl, b.forbids, b.sysctl, b.allows)
		}
	}
	return fmt.Errorf("%s: %w\nno sysctl forbids them, which leaves a container's seccomp or AppArmor profile, or a chroot; "+
		"run the tests outside it, or as root with CAP_SYS_ADMIN and CAP_NET_ADMIN", failed, failure)
}

func sysctlPath(name string) string { return "/proc/sys/" + strings.ReplaceAll(name, ".", "/") }
