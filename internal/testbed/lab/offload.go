package lab

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxFeatures bounds the kernel's list of device features, which has about 64.
const maxFeatures = 256

// setOffloads makes an interface of the thread's namespace send only whole
// packets, and merge received ones or not. It reads the result back.
func setOffloads(name string, merge bool) (err error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	defer func() { err = errors.Join(err, unix.Close(fd)) }()
	d := device{fd: fd, name: name}

	features, err := d.featureNames()
	if err != nil {
		return err
	}
	want := make(map[int]bool)
	for i, f := range features {
		switch {
		case strings.HasSuffix(f, "-segmentation"), f == "tx-gso-list":
			want[i] = false
		case f == "rx-gro":
			want[i] = merge
		}
	}
	blocks := uint32(len(features)+31) / 32

	set := struct {
		cmd, size uint32
		blocks    [maxFeatures / 32]struct{ valid, requested uint32 }
	}{cmd: unix.ETHTOOL_SFEATURES, size: blocks}
	for i, on := range want {
		set.blocks[i/32].valid |= 1 << (i % 32)
		if on {
			set.blocks[i/32].requested |= 1 << (i % 32)
		}
	}
	if err := d.ethtool(unsafe.Pointer(&set)); err != nil {
		return err
	}

	get := struct {
		cmd, size uint32
		blocks    [maxFeatures / 32]struct{ _, _, active, _ uint32 }
	}{cmd: unix.ETHTOOL_GFEATURES, size: blocks}
	if err := d.ethtool(unsafe.Pointer(&get)); err != nil {
		return err
	}
	for i, f := range features {
		if on, wanted := want[i]; wanted && on != (get.blocks[i/32].active&(1<<(i%32)) != 0) {
			return fmt.Errorf("the kernel would not set %s to %t", f, on)
		}
	}
	return nil
}

// A device is an interface, with a socket in its namespace to ask through.
type device struct {
	fd   int
	name string
}

// featureNames returns the names by bit number, which differs between kernels.
func (d device) featureNames() ([]string, error) {
	const featureSet = 4 // ETH_SS_FEATURES
	info := struct {
		cmd, _ uint32
		sets   uint64
		count  uint32
	}{cmd: unix.ETHTOOL_GSSET_INFO, sets: 1 << featureSet}
	if err := d.ethtool(unsafe.Pointer(&info)); err != nil {
		return nil, err
	}
	if info.count > maxFeatures {
		return nil, fmt.Errorf("the kernel has %d device features, more than the %d provided for", info.count, maxFeatures)
	}
	list := struct {
		cmd, set, count uint32
		names           [maxFeatures][32]byte
	}{cmd: unix.ETHTOOL_GSTRINGS, set: featureSet, count: info.count}
	if err := d.ethtool(unsafe.Pointer(&list)); err != nil {
		return nil, err
	}
	names := make([]string, list.count)
	for i := range names {
		names[i] = unix.ByteSliceToString(list.names[i][:])
	}
	return names, nil
}

func (d device) ethtool(command unsafe.Pointer) error {
	request := struct { // struct ifreq
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: command}
	copy(request.name[:], d.name)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(d.fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return os.NewSyscallError("ethtool", errno)
	}
	return nil
}
