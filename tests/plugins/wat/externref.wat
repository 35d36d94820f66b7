;; Succeeds if a table of `externref` grows and gives back what was put in it. No host hands a
;; component such a reference, so it makes one from a small integer.
(component
  (core module $main
    (table $references 1 externref)

    (func (export "run") (result i32)
      (drop (table.grow $references (extern.convert_any (ref.i31 (i32.const 42))) (i32.const 1)))
      (if (i32.eqz (ref.is_null (table.get $references (i32.const 0))))
        (then (return (i32.const 1))))
      (i32.ne
        (i31.get_u (ref.cast (ref i31) (any.convert_extern (table.get $references (i32.const 1)))))
        (i32.const 42))))

  (core instance $main (instantiate $main))
  (func $run (result (result)) (canon lift (core func $main "run")))
  (instance $command (export "run" (func $run)))
  (export "wasi:cli/run@0.2.0" (instance $command)))
