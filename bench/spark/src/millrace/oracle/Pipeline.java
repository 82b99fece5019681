package millrace.oracle;

import java.io.Serializable;
import java.util.List;

/** The description in test/spark/pipeline.ts, which explains the fields. */
record Pipeline(
    String name, int partitions, int batches, List<List<List<Object>>> inputs, List<Step> steps, boolean unadjusted) {

  record Step(
      String op,
      List<Integer> from,
      String fn,
      List<Object> records,
      Integer numPartitions,
      Long window,
      Long slide,
      Long timeout,
      boolean descending,
      List<List<Step>> plans)
      implements Serializable {

    int partitionsOr(int fallback) {
      return numPartitions == null ? fallback : numPartitions;
    }
  }
}
