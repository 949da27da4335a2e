package main

import (
	"fmt"
	"testing"
)

func TestConnectTakesSeveralGateways(t *testing.T) {
	for want, given := range map[string]gatewayList{
		"[t123://127.0.0.1:1503]":                     nil,
		"[t123://a:1503 map://b:1504 t123://c:9/ops]": {"a, map://b", "c:9/ops"},
		"[t123://[::1]:1503 t123://[::2]:9]":          {"::1,[::2]:9"},
		"[t123://a:1503/ops t123://b:1503/ops]":       {"t123://a/ops,b/ops"},
		"[t123://a:1503/ops t123://b:1503]":           {"a/ops,b"},
		"[t123://a:1503/x%2Cy map://b:1504/x%2Cy]":    {"t123://a/x,y,map://b/x,y"},
	} {
		if got, err := given.addresses(); err != nil || fmt.Sprint(got) != want {
			t.Errorf("%q gives %v (%v), want %s", given, got, err, want)
		}
	}
}

func TestARateMayBeInBits(t *testing.T) {
	for text, want := range map[string]int64{
		"100Mbps": 12_500_000, "100mbit": 12_500_000, "1 Gbit/s": 125_000_000,
		"20MB": 20e6, "20MB/s": 20e6, "20MBps": 20e6, "20mb": 20e6, "1MiB/s": 1 << 20,
	} {
		if got, err := parseRateFlag(text); err != nil || got != want {
			t.Errorf("%q gives %d (%v), want %d", text, got, err, want)
		}
	}
}
