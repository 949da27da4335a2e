package simulation

import (
	"fmt"
	"slices"
	"strings"
)

// A step says that a user got one uniform message next after another.
type step struct {
	from, to *message
	user     *user
}

// checkUniformOrder fails unless one order of each priority's uniform data, and at top
// priority of the requests too, agrees with what all the users saw.
func (w *world) checkUniformOrder(users []*user) {
	steps := make([][]step, len(w.messages))
	for _, u := range users {
		for _, log := range u.log {
			var last *message
			for _, m := range log {
				if !m.uniform || u.unsure[m] {
					continue
				}
				if last != nil && !slices.ContainsFunc(steps[last.serial], func(s step) bool { return s.to == m }) {
					steps[last.serial] = append(steps[last.serial], step{last, m, u})
				}
				last = m
			}
		}
	}
	if cycle := findCycle(steps); cycle != nil {
		w.fail(uniformOrder, "%s", describeCycle(cycle))
	}
}

// findCycle returns steps that lead back to where they began, or nil.
func findCycle(steps [][]step) []step {
	var path []step
	onPath := make([]bool, len(steps))
	done := make([]bool, len(steps))
	var visit func(serial int) bool
	visit = func(serial int) bool {
		if onPath[serial] || done[serial] {
			return onPath[serial]
		}
		onPath[serial] = true
		for _, s := range steps[serial] {
			path = append(path, s)
			if visit(s.to.serial) {
				return true
			}
			path = path[:len(path)-1]
		}
		onPath[serial] = false
		done[serial] = true
		return false
	}
	for serial := range steps {
		if visit(serial) {
			start := path[len(path)-1].to
			return path[slices.IndexFunc(path, func(s step) bool { return s.from == start }):]
		}
	}
	return nil
}

func describeCycle(cycle []step) string {
	var claims []string
	from := cycle[0].from
	for i, s := range cycle {
		if i == len(cycle)-1 || cycle[i+1].user != s.user {
			claims = append(claims, fmt.Sprintf("%v got %v before %v", s.user, from, s.to))
			from = s.to
		}
	}
	return strings.Join(claims, "; ")
}
