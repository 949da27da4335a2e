//go:build system

package host

import (
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/testbed/release"
	"github.com/mapgw/mapgw/netcfg"
)

const buildVariable = "MAPGW_PACKAGES"

func init() {
	beforeLab = func(dir string) error {
		root, err := rig.ModuleRoot()
		if err != nil {
			return err
		}
		if out, err := exec.Command("make", "-C", root, "deb", "BUILD="+dir).CombinedOutput(); err != nil {
			return fmt.Errorf("make deb: %w\n%s", err, out)
		}
		if err := buildReleasedPackage(root, filepath.Join(dir, releasedFolder)); err != nil {
			return err
		}
		return os.Setenv(buildVariable, dir)
	}
}

// The released source has no git history to take a version from. This one sorts before any that has.
const releasedFolder, releasedVersion = "released", "v0.0.0-0"

// buildReleasedPackage runs the latest release's own Makefile.
func buildReleasedPackage(repository, dir string) error {
	r := release.Latest()
	if err := r.Build(repository); err != nil {
		return err
	}
	cmd := exec.Command("make", "-C", r.Source(), "deb-"+runtime.GOARCH, "BUILD="+dir, "VERSION="+releasedVersion)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("make the package of release %s: %w\n%s", r, err, out)
	}
	return nil
}

// output runs a command that must succeed.
func output(t *testing.T, name string, args ...string) string {
	t.Helper()
	return outputOf(t, exec.Command(name, args...))
}

func outputOf(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func deb(t *testing.T, arch string) string {
	t.Helper()
	return debIn(t, ".", arch)
}

func debIn(t *testing.T, folder, arch string) string {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(os.Getenv(buildVariable), folder, "mapgw_*_"+arch+".deb"))
	if len(files) != 1 {
		t.Fatalf("packages for %s: %q", arch, files)
	}
	return files[0]
}

// unpack returns a tree that any user can read.
func unpack(t *testing.T, arch string) string {
	t.Helper()
	root := t.TempDir()
	output(t, "dpkg-deb", "--extract", deb(t, arch), root)
	rig.Must(t, os.Chmod(filepath.Dir(root), 0o755))
	return root
}

func TestThePackagesHoldAStaticProgramAndItsFiles(t *testing.T) {
	t.Parallel()
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		root := unpack(t, arch)
		program, err := elf.Open(filepath.Join(root, "usr/bin/mapgw"))
		rig.Must(t, err)
		if program.Machine != machine || program.Section(".interp") != nil {
			t.Errorf("the program for %s is for %v, or is not static", arch, program.Machine)
		}
		rig.Must(t, program.Close())
		for _, file := range []string{
			"lib/systemd/system/mapgw.service", "lib/sysctl.d/30-mapgw.conf", "lib/sysusers.d/mapgw.conf",
			"share/mapgw/host.conf", "share/mapgw/mapgw.nft", "share/mapgw/mapgw.lua", "share/mapgw/alerts.yml",
			"share/doc/mapgw/operations.md", "share/doc/mapgw/configuration.md",
			"share/bash-completion/completions/mapgw", "share/zsh/vendor-completions/_mapgw", "share/fish/vendor_completions.d/mapgw.fish",
		} {
			if !strings.Contains(read(t, filepath.Join(root, "usr", file)), "mapgw") {
				t.Errorf("%s says nothing of mapgw", file)
			}
		}
		for page, want := range map[string]string{"mapgw": "EXIT STATUS", "mapgw-serve": "--config", "mapgw-doctor": "--listen"} {
			if text := output(t, "man", "-l", filepath.Join(root, "usr/share/man/man1", page+".1.gz")); !strings.Contains(text, want) {
				t.Errorf("%s(1) lacks %s:\n%s", page, want, text)
			}
		}
		for line := range strings.Lines(output(t, "dpkg-deb", "--contents", deb(t, arch))) {
			if !regexp.MustCompile(`^[-d]rw.r-.r-. root/root `).MatchString(line) {
				t.Errorf("wrong owner or mode: %s", line)
			}
		}
		if got := output(t, "dpkg-deb", "--info", deb(t, arch), "conffiles"); strings.TrimSpace(got) != "/etc/mapgw/mapgw.toml" {
			t.Errorf("conffiles: %q", got)
		}
	}
}

// It follows the operator's guide, as a user with no privileges, behind the packaged firewall rules.
func TestUnpackedPackageRunsTheMainJob(t *testing.T) {
	t.Parallel()
	const nobody = 65534
	root := unpack(t, runtime.GOARCH)
	installed := func(args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(root, "usr/bin/mapgw"), args...)
		cmd.Dir, cmd.Env = root, []string{}
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		return cmd
	}
	key := filepath.Join(root, "etc/mapgw/key")
	rig.Must(t, os.WriteFile(key, []byte(outputOf(t, installed("keygen"))), 0o640))
	rig.Must(t, os.Chown(key, 0, nobody))
	firewall := rig.WriteFile(t, "rules.nft", fmt.Sprintf(guidesFirewall, filepath.Join(root, "usr/share/mapgw/mapgw.nft")))

	site := rig.NewSite(t, nil)
	site.LAN.Snoop(lab.Snooping{Membership: membership, Querier: true})
	var gateways []*rig.Gateway
	var receivers []*rig.Receiver
	for i := range 3 {
		h := site.LAN.AddHost(fmt.Sprint("gw", i))
		_, err := h.Output(exec.Command("nft", "-f", firewall))
		rig.Must(t, err)
		text := strings.NewReplacer(`#name = "gw1"`, fmt.Sprintf("name = %q", h.Name), `#key_file = "`, `key_file = "`+root,
			"#[cluster]", "[cluster]", `#join = ["192.0.2.2", "192.0.2.3"]`, `join = ["198.18.0.1", "198.18.0.2"]`,
		).Replace(read(t, filepath.Join(root, "etc/mapgw/mapgw.toml")))
		file := filepath.Join(root, "etc/mapgw", h.Name+".toml")
		rig.Must(t, os.WriteFile(file, []byte(text), 0o644))
		outputOf(t, installed("check", "--config", file))
		g := rig.NewGateway(t, h, text)
		g.Process = h.Start(installed("serve", "--config", file))
		gateways = append(gateways, g)
	}
	for _, g := range gateways {
		g.Await("it knows all members", func(s rig.Status) bool { return len(s.Members) == len(gateways) })
	}
	lab.Eventually(t, "there is one top", func() bool {
		tops := 0
		for _, g := range gateways {
			var s rig.Status
			if rig.Must(t, g.StatusInto(&s)); s.Domains[0].Top {
				tops++
			}
		}
		return tops == 1
	})
	for _, g := range gateways {
		awaitHealth(t, g, "")
		receivers = append(receivers, rig.StartReceiver(t, g.Host, rig.Bulk))
	}
	terminal := site.LAN.AddHost("terminal")
	s := site.Publish(terminal, rig.Bulk, receivers, "--connect", "t123://"+gateways[0].IPv4.String())
	s.WarmUp(gateways[1:]...)
	s.Trickle()
	capture := site.LAN.AddHost("bystander").Capture()
	s.Await("the switch has queried for longer than a membership lasts", func() bool {
		return len(slices.DeleteFunc(queries(capture), netip.Addr.Is6)) > 5
	})
	s.ExpectCost(2*rig.MiB, 2)
	if r := examine(t, gateways[1]); r.Faults > 0 || worst(r, "firewall").Severity != netcfg.OK {
		t.Errorf("doctor says %+v", r)
	}
	s.Finish()
}

const guidesFirewall = `table inet filter {
	chain input {
		type filter hook input priority filter; policy drop;
		iif lo accept
		ct state established,related accept
		include %q
		ct state invalid drop
	}
}
`

// The maintainer scripts run for real, on a tree of their own.
func TestInstallUpgradeAndPurge(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	in := func(path string) string { return filepath.Join(root, path) }
	exists := func(path string) bool { _, err := os.Lstat(in(path)); return err == nil }
	rig.Must(t, os.MkdirAll(in("var/lib/dpkg"), 0o755))
	dpkg := func(args ...string) {
		t.Helper()
		output(t, "dpkg", append([]string{"--root", root, "--log", in("log"), "--force-script-chrootless", "--force-depends"}, args...)...)
	}
	const config, enabled = "etc/mapgw/mapgw.toml", "etc/systemd/system/multi-user.target.wants/mapgw.service"

	dpkg("--install", deb(t, runtime.GOARCH))
	if !strings.Contains(read(t, in("etc/passwd")), "mapgw:") || !exists(enabled) {
		t.Error("the user is not made, or the service is not enabled")
	}
	edited := read(t, in(config)) + "# mine\n"
	rig.Must(t, errors.Join(os.WriteFile(in(config), []byte(edited), 0o644), os.WriteFile(in("etc/mapgw/key"), nil, 0o600), os.Remove(in(enabled))))
	dpkg("--install", deb(t, runtime.GOARCH))
	if read(t, in(config)) != edited || exists(enabled) {
		t.Error("an upgrade overrode the operator")
	}
	dpkg("--remove", "mapgw")
	if exists("usr/bin/mapgw") || !exists(config) {
		t.Error("removal left the program or took the configuration")
	}
	dpkg("--purge", "mapgw")
	if exists(config) || !exists("etc/mapgw/key") {
		t.Error("the purge left the configuration or took the key")
	}
}

func TestMakeInstallFollowsThePrefixAndKeepsTheConfiguration(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	run := func(target string) {
		output(t, "make", "-C", source(t, ""), target, "BUILD="+os.Getenv(buildVariable), "DESTDIR="+root, "PREFIX=/opt/gw")
	}
	run("install")
	if unit := read(t, filepath.Join(root, "opt/gw/lib/systemd/system/mapgw.service")); !strings.Contains(unit, "ExecStart=/opt/gw/bin/mapgw serve") {
		t.Errorf("the unit ignores the prefix:\n%s", unit)
	}
	config := filepath.Join(root, "etc/mapgw/mapgw.toml")
	output(t, filepath.Join(root, "opt/gw/bin/mapgw"), "check", "--config", config)
	rig.Must(t, os.WriteFile(config, []byte("# mine\n"), 0o644))
	run("install")
	run("uninstall")
	rig.Must(t, filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && path != config {
			t.Errorf("%s is left", path)
		}
		return err
	}))
	if read(t, config) != "# mine\n" {
		t.Error("the configuration was overwritten")
	}
}

func TestGoInstallFromACloneKnowsItsVersion(t *testing.T) {
	t.Parallel()
	clone, bin := t.TempDir(), t.TempDir()
	output(t, "git", "clone", "--quiet", "file://"+source(t, ""), clone)
	install := func() string {
		cmd := exec.Command("go", "install", "./cmd/mapgw")
		cmd.Dir, cmd.Env = clone, append(os.Environ(), "GOBIN="+bin, "GOFLAGS=-buildvcs=auto") // Go's default
		outputOf(t, cmd)
		return strings.TrimSpace(output(t, filepath.Join(bin, "mapgw"), "version", "--short"))
	}
	if strings.Contains(read(t, filepath.Join(clone, "go.mod")), "replace") {
		t.Error("go install refuses a module with replace lines")
	}
	output(t, "git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "--allow-empty", "-m", "Untagged")
	if got, commit := install(), output(t, "git", "-C", clone, "rev-parse", "HEAD")[:12]; !strings.HasSuffix(got, "-"+commit) {
		t.Errorf("the version %s does not name the commit %s", got, commit)
	}
	output(t, "git", "-C", clone, "tag", "v1.999.0")
	if got := install(); got != "v1.999.0" {
		t.Errorf("the version %s is not the tag", got)
	}
}
