# Runs surveys on a process work pool. Copy the deployments for each survey, then use these commands.
# The first two turn off the telemetry that Prefect's own commands would send.
#
#   export DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false
#   export PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false
#   prefect work-pool create occasio --type process
#   prefect deploy --all --prefect-file prefect.yaml
#   prefect worker start --pool occasio --limit 1
name: occasio

# Occasio is installed beside the worker, so there is no code to fetch.
pull: []

deployments:
  - name: retail-turnover
    entrypoint: occasio.flows.survey.run_survey
    parameters:
      # An absolute path on the worker's machine: runs start in a temporary folder.
      survey: /srv/occasio/retail-turnover/survey.toml
      scheduled: true
      # Empty text gives these a box in the UI's form.
      period: ""
      override: ""
    # This takes the place of schedule.cron. The period that is due still follows schedule.timezone.
    schedules:
      - cron: "0 6 * * *"
        timezone: Europe/Stockholm
    work_pool: &pool
      name: occasio
      job_variables:
        # The worker imports Prefect before Occasio can turn its telemetry off.
        env:
          DO_NOT_TRACK: "1"
          PREFECT_SERVER_ANALYTICS_ENABLED: "false"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"

  # The forms. Keep their names, by which the alerts find them.
  - name: retail-turnover approve
    entrypoint: occasio.flows.operations.approve_period
    parameters: &survey
      survey: /srv/occasio/retail-turnover/survey.toml
    work_pool: *pool

  - name: retail-turnover top-up
    entrypoint: occasio.flows.operations.top_up_sample
    parameters: *survey
    work_pool: *pool

  - name: retail-turnover redraw
    entrypoint: occasio.flows.operations.redraw_sample
    parameters: *survey
    work_pool: *pool

  - name: retail-turnover verify
    entrypoint: occasio.flows.operations.verify_history
    parameters: *survey
    work_pool: *pool

  - name: retail-turnover backup
    entrypoint: occasio.flows.operations.back_up_store
    parameters: *survey
    schedules:
      - cron: "0 2 * * *"
        timezone: Europe/Stockholm
    work_pool: *pool
