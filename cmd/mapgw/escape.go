package main

import (
	"cmp"
	"errors"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/internal/services/transfer"
)

// A transfer's events, results and errors hold names that peers chose. They are
// escaped here before they are printed, whether as text or as JSON.

func escapeEvent(e transfer.Event) transfer.Event {
	e.Peer = text.Escape(e.Peer)
	e.Slowest = text.Escape(e.Slowest)
	e.Path = text.Escape(e.Path)
	e.Detail = text.Escape(e.Detail)
	return e
}

// escapeResult keeps the receivers in the order of their names as shown.
func escapeResult(r *transfer.Result) {
	for i := range r.Receivers {
		o := &r.Receivers[i]
		o.Name = text.Escape(o.Name)
		o.Address = text.Escape(o.Address)
		for j, f := range o.Failures {
			o.Failures[j] = transfer.Failure{Path: text.Escape(f.Path), Reason: text.Escape(f.Reason)}
		}
	}
	slices.SortStableFunc(r.Receivers, func(a, b transfer.Outcome) int { return cmp.Compare(a.Name, b.Name) })
}

func escapeError(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(text.Escape(err.Error()))
}
